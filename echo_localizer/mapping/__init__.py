"""The sources, their joint adjustment with the poses, and the walls that they imply."""
