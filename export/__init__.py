"""From a density to one solid body, and from a body to files a clean room can use."""
