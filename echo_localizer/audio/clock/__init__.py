"""The node's clock, as a label on the card's count of samples."""
