"""Detection over HTTP. The server admits and signs; worker processes parse and score."""
