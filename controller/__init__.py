"""Traffic mathematics on arrays: models, programs, estimation and control laws."""
