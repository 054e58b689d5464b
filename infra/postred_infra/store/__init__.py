"""The truth about every request and model: content hashes, the file format, a folder or S3."""
