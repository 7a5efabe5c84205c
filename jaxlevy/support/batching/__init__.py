"""Maps over many inputs: in bounded memory, in groups that share work, and on several devices."""
