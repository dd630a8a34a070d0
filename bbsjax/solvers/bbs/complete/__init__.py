"""The global maximum of BBS for complete samples."""
