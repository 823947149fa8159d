"""Sets a simulated day beside the measured one."""
