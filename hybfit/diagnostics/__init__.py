"""What can be said of the data and of a bath: causality, noise, constant, tail and symmetries."""
