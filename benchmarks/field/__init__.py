"""Problems of the kinds that engineers bring, beside the script that an expert would write."""
