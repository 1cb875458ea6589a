"""Reading and checking what users write, and the plan that results."""
