"""The closed loop, the protocol that every controller follows, and simple controllers."""
