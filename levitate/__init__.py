"""Design and verify microparticles for levitated optomechanics."""
