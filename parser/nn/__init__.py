"""Neural parts that models share: batches, encoders and scorers."""
