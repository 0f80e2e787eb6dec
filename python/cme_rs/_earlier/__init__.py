"""What is needed only to open the stores of earlier releases."""
