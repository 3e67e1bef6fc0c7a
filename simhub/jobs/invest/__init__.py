"""What to buy, and when: the net present value of a study's options, alone and together."""
