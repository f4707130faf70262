"""Set cover: a row is served if one center is within the radius."""
