"""What leaves labctl for other people and programs: reports, plots and exports."""
