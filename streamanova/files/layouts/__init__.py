"""Works out what each column of a file holds, and which symbol each row belongs to."""
