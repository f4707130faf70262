"""Centers at any point: row generation, with other ways to find sites."""
