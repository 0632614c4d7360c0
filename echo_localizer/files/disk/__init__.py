"""Opening, decoding and replacing files of any kind."""
