"""The moments of two levels behind ordinal items: Asparouhov and Muthén (2007)."""
