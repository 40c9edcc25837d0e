"""What the formats share: decoding, parsing, building a checked diagram, and adapting one for writing."""
