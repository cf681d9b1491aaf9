"""Which normal-theory results hold."""
