"""The commands of the operator. Each appends to the record, whether or not a controller is running."""
