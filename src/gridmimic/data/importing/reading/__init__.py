"""The shared reader: from files as people save them to tables, numbers and times."""
