"""The embedded CSMS. It shares message types with the stations and nothing else."""
