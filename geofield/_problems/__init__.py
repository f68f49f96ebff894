"""From a user's arguments to the problems that the numerical code solves, with every check."""
