"""labctl runs a soil-mechanics laboratory's tests."""
