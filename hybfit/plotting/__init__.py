"""Pictures. This package, and so matplotlib, is loaded only to draw one."""
