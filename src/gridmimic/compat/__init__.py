"""What earlier releases offered or stored."""
