"""The light in and around a particle, which takes more of a solver than its protocol."""
