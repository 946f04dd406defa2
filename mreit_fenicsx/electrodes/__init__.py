"""Where the electrodes touch the body, where their leads run, and finding them from Bz."""
