"""The live controller as a service on an MQTT broker. Only `client` knows of the network."""
