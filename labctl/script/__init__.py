"""What a protocol script is written with. Scripts import these names from `labctl`."""
