"""`capacity=`: each row goes whole to one center, which has room for only so much demand."""
