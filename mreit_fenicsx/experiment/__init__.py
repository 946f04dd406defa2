"""The paper's Shepp-Logan experiment."""
