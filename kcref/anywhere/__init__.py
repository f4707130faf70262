"""Centers at any point: the witness loop, with other ways to find sites."""
