"""What happens to a station: drivers, cars and quirks. No I/O and no clock."""
