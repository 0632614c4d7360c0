# Parameters for the nodes and for `echo-localizer run`. Copy this file and set mic_positions or array.
# All else is at its default. A relative path lies beside this file.
/**:
  ros__parameters:
    # --- The rig ---
    # x (forward), y (left), z (up) of each microphone, as one flat list. Required, unless array is set. [m]
    # These are the simulated robot's: put your own, or remove them and set array. A flat array must lie about level.
    # Write 0.0, not 0: ROS refuses a list that mixes the two kinds of number.
    mic_positions: [0.18, 0.0, 0.09,
                    -0.09, 0.16, 0.12,
                    -0.1, -0.15, 0.07,
                    0.0, 0.02, 0.35]
    # A known board. It sets mic_positions, channels, sample_rate and the sweep, unless they are given.
    # [respeaker_xvf3800, respeaker_flex, minidsp_uma_8, minidsp_uma_16,
    # respeaker_usb_4, respeaker_4, respeaker_6, matrix_voice, matrix_creator]
    array: ""
    # x, y, z, roll, pitch, yaw of the frame of mic_positions, or of the board, in the base frame. [m, rad]
    # array_pose: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    # Frame of mic_positions, or of the board. Its place comes from TF, and overrules array_pose.
    array_frame: ""
    # How late each microphone's channel is. Written by calibrate. [-0.01 to 0.01 s]
    # mic_lags: [0.0, 0.0, 0.0, 0.0]
    # Delay against direction, 21 numbers a microphone. Written by calibrate. [-0.2 to 0.2 m]
    # mic_mounts: [...]
    # Sample rate of the audio. [8000 to 384000 Hz]
    # It and the sweep are left unset here, so that a board can set them.
    # sample_rate: 48000
    # Used until a temperature arrives. [280 to 400 m/s]
    speed_of_sound: 343.0

    # --- The burst ---
    # WAV of the emitted burst. Empty: the built-in sweep.
    signal_file: ""
    # One WAV for each loudspeaker of a floor, in place of signal_file.
    # signal_files: [signal_0.wav, signal_1.wav]
    # Where in signal_file the burst begins, if silence comes first. [0 to 60 s]
    signal_start: 0.0
    # First frequency of the built-in sweep. [100 to 192000 Hz]
    # sweep_start: 2000.0
    # Last frequency of the built-in sweep. [100 to 192000 Hz]
    # sweep_end: 18000.0
    # Length of the built-in sweep. [0.001 to 0.5 s]
    # sweep_duration: 0.01

    # --- When a burst leaves ---
    # What marks a burst: the trigger topic, the audio itself, or (auto) the audio while no trigger arrives. [auto,
    # topic, audio]
    trigger_source: auto
    # How far the emission may lie from the trigger's stamp plus latency. 0: exactly known. [0 to 0.5 s]
    trigger_uncertainty: 0.05
    # Known delay from the trigger's stamp to the emission. [-2 to 2 s]
    trigger_latency: 0.0

    # --- The audio ---
    # Message type of the audio. [AudioDataStamped, AudioStamped, AudioFrame]
    audio_type: AudioDataStamped
    # All channels come on the one topic `audio`, not on a topic each.
    interleaved: false
    # Channels in interleaved audio. 0: as the driver says, else as many as are used. [0 to 64]
    channel_count: 0
    # Which channel each microphone is on, counted from 0. Empty: the first ones, in order. [0 to 63]
    # channels: [0, 1, 2, 3]
    # Channel that carries the loudspeaker's own signal, for an exact emission time. -1: none. [-1 to 63]
    loopback_channel: -1
    # Encoding of AudioDataStamped samples. [S16LE, S24LE, S24_32LE, S32LE, F32LE, F64LE]
    sample_format: S16LE
    # Which end of its chunk a stamp marks. auto: the end for AudioFrame, else the start. [auto, start, end]
    stamp_position: auto

    # --- The map ---
    # Longest echo path listened for. [3 to 100 m]
    max_range: 25.0
    # Most sound sources that the map grows to. [20 to 1000]
    max_sources: 200
    # Map to load at start and on load_map. Empty: start a new map.
    map_file: ""
    # Where save_map writes. Empty: map_file, else map.yaml.
    map_save_file: ""
    # Save the map to map_save_file this often, and on a clean exit. 0: only on save_map. [0 to 86400 s]
    map_save_period: 0.0
    # False: localize in the loaded map and leave it as it is.
    update_map: true

    # --- Frames and outputs ---
    # Frame of the map.
    map_frame: map
    # Frame of the odometry. Empty: no odometry.
    odom_frame: ""
    # Frame of the robot, whose pose is published.
    base_frame: base_link
    # For a level floor: the map's z is upright, and poses have no height, roll or pitch.
    two_d_mode: false
    # Broadcast map to odom, or map to base where there is no odometry.
    publish_tf: true
    # How far map to odom is post-dated. [0 to 10 s]
    transform_tolerance: 0.3
    # map to odom stops once the last fix is older than this. [0.1 to 3600 s]
    max_fix_age: 5.0
    # With no fix, map to odom goes on until the odometry may be this far off. 0: only for max_fix_age. [0 to 100 m]
    max_reckoning_error: 0.0
    # Activate at start. False: wait for a lifecycle manager.
    autostart: true
    # Most poses in the published path. [1 to 100000]
    path_length: 1000

# The loudspeaker's node takes the burst and sample_rate from above.
/**/speaker_node:
  ros__parameters:
    # Number of the sound device, or part of its name. Empty: the default one.
    device: ""
    # Bursts a second. Leave time for each one's echoes to die away.
    burst_rate: 5.0
    # Peak of the burst, as a share of full scale.
    level: 0.5
    # Output that plays the burst, counted from 0: 0 is left and 1 right. -1: both of those.
    output_channel: 0

# The microphones' node takes sample_rate, sample_format and the burst from above.
/**/microphone_node:
  ros__parameters:
    # Number of the sound card, or part of its name. Empty: the only one with enough inputs.
    device: ""
    # Seconds of sound that the card holds. More outlasts a busy computer; a quarter of it is added to the latency.
    buffer_duration: 0.15
    # Play the burst on the same card, at this burst_rate and level, on this output.
    play: false
    burst_rate: 5.0
    level: 0.5
    output_channel: 0
