"""Clients, callback sinks and a server launcher that share no code with tagwire."""
