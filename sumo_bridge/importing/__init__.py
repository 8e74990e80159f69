"""Reading a user's SUMO files into a site, and running that site on them."""
