"""From a freeway's detector data to its layout and flows. docs/corridors.md describes the method."""
