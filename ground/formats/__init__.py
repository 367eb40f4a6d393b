"""Readers and writers of the field's file formats. A service is only ever sent their contents."""
