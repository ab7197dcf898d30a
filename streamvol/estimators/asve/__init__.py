"""The method of Sabel, Schmidt-Hieber and Munk (2013), to the letter. See docs/paper.md."""
