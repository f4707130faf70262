"""From cells to a `Source`: headers, columns, numbers and ids, whatever the format."""
