"""The global maximum of BBS for right-censored samples."""
