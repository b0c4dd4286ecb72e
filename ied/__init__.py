"""The service and its command line. Its modules are not a public interface; its commands are."""
