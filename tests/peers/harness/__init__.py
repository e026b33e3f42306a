"""Clients, callback sinks, a server double and launchers that share no code with tagwire."""
