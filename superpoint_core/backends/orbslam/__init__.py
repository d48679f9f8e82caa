"""ORB-SLAM3 on our features. It is GPL, so it runs in a process of its own."""
