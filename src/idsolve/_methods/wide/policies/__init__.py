"""The policies: learnt by simulation or blind, and valued exactly or by simulation."""
