"""The methods of reduction: OLR, LIS-BT and PD-BT."""
