! hybfit in place of ed_chi2_fitgf, for a Fortran driver of EDIpack. Compile this file with the driver, and write
!
!     use hybfit_chi2
!     call hybfit_chi2_fitgf(g, bath, ispin=1)    ! was: call ed_chi2_fitgf(g, bath, ispin=1)
!
! It follows CG_SCHEME, CG_WEIGHT and LFIT, and saves the restart file. The command `hybfit` must be on the PATH.
! It serves BATH_TYPE=normal with ED_MODE=normal. Any other bath, and any fit that fails, goes to ed_chi2_fitgf.
module hybfit_chi2
  use EDIPACK
  use ED_INPUT_VARS, only: Lfit, cg_weight
  use SCIFOR, only: pi, xi, str, to_lower
#ifdef _MPI
  use MPI, only: MPI_COMM_WORLD
  use SCIFOR, only: check_MPI, get_master_MPI, bcast_MPI
#endif
  implicit none
  private
  public :: hybfit_chi2_fitgf

contains

  subroutine hybfit_chi2_fitgf(g, bath, ispin, iorb, options)
    complex(8), intent(in) :: g(:,:,:,:,:)         ! G0 or Delta, as (Nspin, Nspin, Norb, Norb, Lmats)
    real(8), intent(inout) :: bath(:)
    integer, optional :: ispin, iorb               ! by default the first spin, and every orbital
    character(*), optional, intent(in) :: options  ! more of the command line, such as "--cost self-energy"
    character(:), allocatable :: more
    integer :: spin, first, last
    logical :: is_master, is_fitted

    spin = 1; first = 1; last = Norb; more = ""
    if (present(ispin)) spin = ispin
    if (present(iorb)) first = iorb
    if (present(iorb)) last = iorb
    if (present(options)) more = options

    is_master = .true.
#ifdef _MPI
    if (check_MPI()) is_master = get_master_MPI()
#endif
    is_fitted = .false.
    if (is_master .and. bath_type == "normal" .and. ed_mode == "normal" .and. Nbath > 0) then
       call run_hybfit(g, bath, spin, first, last, more, is_fitted)
    end if
#ifdef _MPI
    if (check_MPI()) call bcast_MPI(MPI_COMM_WORLD, is_fitted)
    if (check_MPI()) call bcast_MPI(MPI_COMM_WORLD, bath)
#endif
    if (is_fitted) then
       if (is_master) call ed_save_array_as_bath(bath)
    else
       if (is_master) write(LOGfile, "(A)") "hybfit_chi2: hybfit has given no bath, so ed_chi2_fitgf makes this fit."
       call ed_chi2_fitgf(g, bath, ispin=spin, iorb=iorb)
    end if
  end subroutine hybfit_chi2_fitgf

  ! Fit the orbitals from `first` to `last` of one spin. Each is a file, and so an independent block.
  subroutine run_hybfit(g, bath, spin, first, last, options, is_fitted)
    complex(8), intent(in) :: g(:,:,:,:,:)
    real(8), intent(inout) :: bath(:)
    integer, intent(in) :: spin, first, last
    character(*), intent(in) :: options
    logical, intent(out) :: is_fitted
    real(8) :: levels(Nbath, Norb, Nspin, 2)  ! the flat array has all energies, and then all couplings
    real(8) :: omega(min(Lfit, size(g, 5)))
    complex(8) :: delta(size(omega))
    character(:), allocatable :: command
    character(1000) :: line
    integer :: i, orb, unit, status, failure

    omega = [(pi / beta * (2 * i - 1), i = 1, size(omega))]
    command = "hybfit fit -q"
    do orb = first, last
       delta = g(spin, spin, orb, orb, :size(omega))
       if (to_lower(trim(cg_scheme)) == "weiss") delta = xi * omega - level_of(bath, spin, orb) - 1 / delta
       open(newunit=unit, file="hybfit_delta_l" // str(orb) // ".dat", status="replace")
       write(unit, "(A)") "# omega Re Im"
       write(unit, "(3ES26.16E3)") (omega(i), delta(i), i = 1, size(omega))
       close(unit)
       command = command // " hybfit_delta_l" // str(orb) // ".dat"
    end do

    ! The start is the present bath, in the form of EDIpack's restart file. Its order and signs are kept.
    levels = reshape(bath, shape(levels))
    open(newunit=unit, file="hybfit_bath.restart", status="replace")
    write(unit, "(*(A))") ("#Ek_l" // str(orb) // "_s1 Vk_l" // str(orb) // "_s1 ", orb = 1, last - first + 1)
    do i = 1, Nbath
       write(unit, "(*(ES26.16E3))") (levels(i, orb, spin, :), orb = first, last)
    end do
    close(unit)

    if (cg_weight == 2 .or. cg_weight == 3) then
       open(newunit=unit, file="hybfit_weight.dat", status="replace")
       write(unit, "(ES26.16E3)") (merge(1d0 / i, 1 / omega(i), cg_weight == 2), i = 1, size(omega))
       close(unit)
       if (index(options, "--weight") + index(options, "--cost") == 0) command = command // " --weight hybfit_weight.dat"
    end if

    command = command // " --kind delta --per-block --nbath " // str(Nbath) // " --init hybfit_bath.restart"
    command = command // " --format edipack-normal -o hybfit_bath.restart " // options
    status = 0
    call execute_command_line(command, exitstat=status, cmdstat=failure)
    ! The status 3 means that an iteration limit was hit, and the best bath until then is written.
    is_fitted = failure == 0 .and. (status == 0 .or. status == 3)
    if (.not. is_fitted) return

    open(newunit=unit, file="hybfit_bath.restart", status="old")
    read(unit, "(A)") line
    do i = 1, Nbath
       read(unit, *, iostat=status) (levels(i, orb, spin, :), orb = first, last)
       is_fitted = is_fitted .and. status == 0
    end do
    close(unit)
    if (is_fitted) bath = reshape(levels, shape(bath))
  end subroutine run_hybfit

  ! Hloc - xmu, which EDIpack gives back only through G0 and Delta of a bath.
  real(8) function level_of(bath, spin, orb)
    real(8) :: bath(:)
    integer, intent(in) :: spin, orb
    complex(8), dimension(Nspin, Nspin, Norb, Norb, 1) :: weiss, delta

    call ed_get_g0and([xi], bath, weiss)
    call ed_get_delta([xi], bath, delta)
    level_of = -real(delta(spin, spin, orb, orb, 1) + 1 / weiss(spin, spin, orb, orb, 1))
  end function level_of

end module hybfit_chi2
