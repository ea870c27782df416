"""The estimates that hold on real ticks: bars, blocks and bounds."""
