"""Centers at any point, on the spaces, passes and set cover of the default method."""
