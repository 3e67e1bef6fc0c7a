"""Networks, designs, and what a state of the network costs. No files and no randomness."""
