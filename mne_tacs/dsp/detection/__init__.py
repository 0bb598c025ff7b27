"""The steps of finding the stimulation: lines, the carrier, blocks and their edges."""
