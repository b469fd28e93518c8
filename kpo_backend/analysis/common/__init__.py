"""What several analyses share: resumable work, reports and warnings."""
